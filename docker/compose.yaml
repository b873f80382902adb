# DATA=$PWD/my-files RUN_AS=$(id -u):$(id -g) docker compose -f docker/compose.yaml run --rm cuda solve ...
name: gpu-pmedian

x-job: &job
  user: ${RUN_AS:-10001:10001}
  volumes:
    - ${DATA:?set DATA to the full path of the folder with your files}:/data
    - cache:/cache
  read_only: true
  tmpfs:
    - /tmp
  cap_drop:
    - ALL
  init: true
  stop_grace_period: 2m # to write the best solution so far

services:
  cpu:
    <<: *job
    image: gpu-pmedian:cpu
    build:
      context: ..
      dockerfile: docker/Dockerfile.cpu

  cuda:
    <<: *job
    image: gpu-pmedian:cuda
    build:
      context: ..
      dockerfile: docker/Dockerfile.cuda
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]

volumes:
  cache:
