# A scheduler, workers and one run, on one machine. No port is published. From this folder:
#   ./certificates.sh
#   DATA=~/forests PIPELINE=state.toml USER_ID=$(id -u) docker compose run --rm --build run
name: sylvacast

x-node: &node
  image: sylvacast
  pull_policy: never
  init: true
  user: ${USER_ID:?set USER_ID to the output of id -u}
  environment: # passed on if they are set, for inputs or an OUT on S3
    - AWS_ACCESS_KEY_ID
    - AWS_SECRET_ACCESS_KEY
    - AWS_SESSION_TOKEN
    - AWS_DEFAULT_REGION
    - AWS_ENDPOINT_URL
  volumes:
    - ./tls:/cluster/tls:ro
    - ${DATA:?set DATA to the folder of the pipeline file and its inputs}:/data

services:
  scheduler:
    <<: *node
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [dask, scheduler, --protocol, tls, --port, "8786", --dashboard-address, "127.0.0.1:8787"]

  worker:
    <<: *node
    command:
      [dask, worker, "tls://scheduler:8786", --nthreads, "1", --memory-limit, 4GiB, --dashboard-address, "127.0.0.1:0"]
    depends_on: [scheduler]
    restart: on-failure
    deploy:
      replicas: ${WORKERS:-2}

  run:
    <<: *node
    command:
      [sylvacast, run, "/data/${PIPELINE:-pipeline.toml}", --out, "${OUT:-/data/out}", --scheduler, "tls://scheduler:8786"]
    depends_on: [worker]
