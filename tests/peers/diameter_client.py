"""A serving node on python-diameter, with the independent card.

Usage: PYTHONPATH=tests/tools diameter_client.py s6a|swx HOST:PORT IMSI K OPC
"""

import hmac
import sys
from typing import Any

from card import Card, SyncFailure
from diameter.message import commands
from diameter.message.avp import Avp, grouped
from diameter.node import Node
from diameter.node.application import SimpleThreadingApplication

REALM = "localdomain"
APPLICATIONS = {"s6a": 16777251, "swx": 16777265}
TGPP = 10415
SIP_AUTHENTICATE, SIP_AUTHORIZATION, CONFIDENTIALITY_KEY, INTEGRITY_KEY = 609, 610, 625, 626
NETWORK = bytes.fromhex("00f110")


class Client:
    def __init__(self, application: int, address: str, imsi: str) -> None:
        self.imsi = imsi
        self.node = Node("python.localdomain", REALM)
        self.node.wakeup_interval = 0.1
        host, port = address.split(":")
        hss = self.node.add_peer(f"aaa://hss.localdomain:{port}", REALM, [host], is_persistent=True)
        self.application = SimpleThreadingApplication(application, is_auth_application=True)
        self.node.add_application(self.application, [hss])
        self.node.start()

    def ask(self, request: Any, **members: object) -> Any:
        self.application.wait_for_ready()
        request.header.application_id = self.application.application_id
        request.session_id = self.node.session_generator.next_id()
        request.auth_session_state = 1
        request.origin_host = self.node.origin_host.encode()
        request.origin_realm = request.destination_realm = REALM.encode()
        request.user_name = self.imsi
        for name, value in members.items():
            setattr(request, name, value)
        answer = self.application.send_request(request)
        assert answer.result_code == 2001, answer.result_code
        return answer


def s6a(client: Client, card: Card) -> None:
    def vector(failure: bytes | None) -> Any:
        wanted = grouped.RequestedEutranAuthenticationInfo(1, 1, failure)
        answer = client.ask(
            commands.AuthenticationInformationRequest(),
            visited_plmn_id=NETWORK,
            requested_eutran_authentication_info=wanted,
        )
        return answer.authentication_info.e_utran_vector[0]

    fresh = vector(None)
    try:
        card.authenticate(fresh.rand, fresh.autn)
    except SyncFailure:
        fresh = vector(fresh.rand + card.auts(fresh.rand))
        print("resynchronised")
    assert card.authenticate(fresh.rand, fresh.autn)["res"] == fresh.xres
    print("authenticated")
    answer = client.ask(
        commands.UpdateLocationRequest(), rat_type=1004, ulr_flags=0x22, visited_plmn_id=NETWORK
    )
    apns = answer.subscription_data.apn_configuration_profile.apn_configuration
    print("APNs:", *(apn.service_selection for apn in apns))


def swx(client: Client, card: Card) -> None:
    # The library's own fields for these have the codes of RFC 4740, not those of TS 29.229.
    def vector(scheme: str, failure: bytes | None = None) -> dict[int, Any]:
        members = [Avp.new(608, TGPP, value=scheme)]
        if failure:
            members.append(Avp.new(SIP_AUTHORIZATION, TGPP, value=failure))
        request = commands.MultimediaAuthRequest()
        request.append_avp(Avp.new(607, TGPP, value=1))
        request.append_avp(Avp.new(612, TGPP, value=members))
        (item,) = client.ask(request).find_avps((612, TGPP))
        return {member.code: member.value for member in item.value}

    stale = vector("EAP-AKA")[SIP_AUTHENTICATE]
    try:
        card.authenticate(stale[:16], stale[16:])
    except SyncFailure:
        vector("EAP-AKA", stale[:16] + card.auts(stale[:16]))
        print("resynchronised")
    for scheme in ("EAP-AKA", "EAP-AKA'"):
        item = vector(scheme)
        rand, autn = item[SIP_AUTHENTICATE][:16], item[SIP_AUTHENTICATE][16:]
        answer = card.authenticate(rand, autn)
        keys = answer["ck"] + answer["ik"]
        assert bool(autn[6] & 0x80) == (scheme == "EAP-AKA'")
        if scheme == "EAP-AKA'":
            # TS 33.402 A.2.
            keys = hmac.digest(keys, b"\x20WLAN\0\4" + autn[:6] + b"\0\6", "sha256")
        assert item[SIP_AUTHORIZATION] == answer["res"]
        assert item[CONFIDENTIALITY_KEY] + item[INTEGRITY_KEY] == keys
        print(scheme)
    assigned = client.ask(commands.ServerAssignmentRequest(), server_assignment_type=1)
    print("APNs:", *(avp.value for avp in assigned.find_avps((1500, TGPP), (1430, TGPP), (493, 0))))


def main() -> None:
    name, address, imsi, k, opc = sys.argv[1:]
    card = Card(bytes.fromhex(k), bytes.fromhex(opc))
    card.advance_to(1 << 30)
    client = Client(APPLICATIONS[name], address, imsi)
    try:
        {"s6a": s6a, "swx": swx}[name](client, card)
    finally:
        client.node.stop(wait_timeout=2)


if __name__ == "__main__":
    main()
