# Adds GSUP, Diameter and Nudm to compose.yaml. They have no TLS, so whoever is in CORE_NETWORKS
# gets vectors for any subscriber. Delete the lines of a protocol that your core does not speak.
services:
  aucd:
    environment:
      AUCD_GSUP_LISTEN: 0.0.0.0:4222
      AUCD_GSUP_ALLOW: ${CORE_NETWORKS:?set CORE_NETWORKS}
      AUCD_DIAMETER_LISTEN: 0.0.0.0:3868
      AUCD_DIAMETER_ALLOW: ${CORE_NETWORKS:?set CORE_NETWORKS}
      AUCD_SBI_LISTEN: 0.0.0.0:7777
      AUCD_SBI_ALLOW: ${CORE_NETWORKS:?set CORE_NETWORKS}
      AUCD_SBI_NRF: ${NRF:-}
      AUCD_SBI_ADVERTISE: ${SBI_ADVERTISE:-}
    ports:
      - "4222:4222"
      - "3868:3868"
      - "7777:7777"
