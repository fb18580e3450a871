# aucd on Postgres, with mutual TLS. The volume "aucd" holds the master key and the certificates.
name: aucd

x-aucd: &aucd
  image: aucd
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    - aucd:/var/lib/aucd
    - ./aucd.toml:/etc/aucd/aucd.toml:ro

services:
  certs:
    <<: *aucd
    command: [certs, certs, --host, aucd, --serving-node, node]

  aucd:
    <<: *aucd
    # Both services run this one build.
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    stop_grace_period: 20s
    depends_on:
      certs:
        condition: service_completed_successfully
      postgres:
        condition: service_healthy
    environment:
      AUCD_CONFIG: /etc/aucd/aucd.toml
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
      # For `docker compose exec aucd aucd ...`.
      AUCD_CA: certs/ca.pem
      AUCD_CERT: certs/admin.pem
    ports:
      - "50051:50051"
      - "127.0.0.1:9464:9464"

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: aucd
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, aucd]
      interval: 2s
      retries: 30

volumes:
  aucd:
  postgres:
