# The settings of each of three Patroni members. Names, addresses, folders and passwords are left to
# variables, which docs/postgres.md lists.
scope: aucd

bootstrap:
  initdb: [encoding: UTF8, data-checksums]
  dcs:
    # A dead primary is replaced once ttl has passed. It is at least loop_wait + 2 * retry_timeout.
    ttl: 20
    loop_wait: 2
    retry_timeout: 8
    # A commit waits for a standby, and while there is none, aucd serves nothing.
    synchronous_mode: true
    synchronous_mode_strict: true
    # A member that has missed a failover is not promoted. It would lack that failover's SQN
    # advance.
    check_timeline: true
    maximum_lag_on_failover: 67108864
    postgresql:
      use_pg_rewind: true
      pg_hba:
        - host all all samenet scram-sha-256
        - host replication replicator samenet scram-sha-256

# On a machine with a watchdog device, "required" resets a primary whose Patroni hangs.
watchdog:
  mode: "off"

postgresql:
  authentication:
    superuser: {username: postgres}
    replication: {username: replicator}
