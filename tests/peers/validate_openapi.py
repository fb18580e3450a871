"""Checks JSON bodies against 3GPP's OpenAPI files, and prints how many there were.

Usage: validate_openapi.py FOLDER < LIST

Each item of the list has a `body`, and either the name of a `schema`, or the `method`, `path` and
`status` of an answer.
"""

import functools
import json
import re
import sys
from pathlib import Path
from typing import Any

import yaml
from openapi_schema_validator import OAS30Validator, oas30_format_checker
from referencing import Registry, Resource
from referencing.jsonschema import DRAFT4

SERVICES = {
    "nudm-ueau": "TS29503_Nudm_UEAU.yaml",
    "nudm-uecm": "TS29503_Nudm_UECM.yaml",
    "nudm-sdm": "TS29503_Nudm_SDM.yaml",
}
SCHEMAS = {
    "DeregistrationData": SERVICES["nudm-uecm"],
    "ModificationNotification": SERVICES["nudm-sdm"],
    "NFProfile": "TS29510_Nnrf_NFManagement.yaml",
    "PatchItem": "TS29571_CommonData.yaml",
    "ProblemDetails": "TS29571_CommonData.yaml",
}


@functools.cache
def load(name: str) -> Resource[Any]:
    text = (Path(sys.argv[1]) / name).read_text().replace("\t", " ")
    return DRAFT4.create_resource(yaml.load(text, yaml.CSafeLoader))


def reference(item: dict[str, Any]) -> str | None:
    """Where the item's schema is. None for an answer that has no body."""
    if "schema" in item or item["status"] >= 400:
        name = item.get("schema", "ProblemDetails")
        return f"{SCHEMAS[name]}#/components/schemas/{name}"
    if item["status"] == 204:
        return None
    _, service, _, rest = item["path"].split("?")[0].split("/", 3)
    file = SERVICES[service]
    paths = load(file).contents["paths"]
    [path] = [it for it in paths if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", it), f"/{rest}")]
    answer = f"{item['method'].lower()}/responses/{item['status']}/content/application~1json"
    return f"{file}#/paths/{path.replace('/', '~1')}/{answer}/schema"


def main() -> None:
    items = json.load(sys.stdin)
    files = Path(sys.argv[1]).glob("*.yaml")
    registry = Registry().with_resources((file.name, load(file.name)) for file in files)
    for item in items:
        if schema := reference(item):
            checks = {"registry": registry, "format_checker": oas30_format_checker}
            OAS30Validator({"$ref": schema}, **checks).validate(item["body"])
        else:
            assert item["body"] is None, item
    print(len(items))


if __name__ == "__main__":
    main()
