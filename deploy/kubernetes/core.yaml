# Adds GSUP, Diameter and Nudm to aucd.yaml. They have no TLS, so whoever is in an allowed network
# gets vectors for any subscriber. Delete the lines of a protocol that your core does not speak.
apiVersion: v1
kind: ConfigMap
metadata:
  name: aucd-core
data:
  AUCD_GSUP_LISTEN: 0.0.0.0:4222
  AUCD_GSUP_ALLOW: 192.0.2.0/28
  AUCD_DIAMETER_LISTEN: 0.0.0.0:3868
  AUCD_DIAMETER_ALLOW: 192.0.2.0/28
  AUCD_SBI_LISTEN: 0.0.0.0:7777
  AUCD_SBI_ALLOW: 192.0.2.0/28
  # The NRF's URL, as in http://nrf:7777. Each replica registers there with its pod's address.
  AUCD_SBI_NRF: ""
---
apiVersion: v1
kind: Service
metadata:
  name: aucd-core
spec:
  selector: {app.kubernetes.io/name: aucd}
  ports:
    - {name: gsup, port: 4222}
    - {name: diameter, port: 3868}
    - {name: sbi, port: 7777}
