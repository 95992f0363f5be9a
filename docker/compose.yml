# A master, two workers and one job on simulated links, sharing a volume:
#   docker compose -f docker/compose.yml run --build --rm job
x-node: &node
  image: nodecover
  pull_policy: never
  volumes:
    - data:/data

services:
  master:
    <<: *node
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: master --host master
  worker:
    <<: *node
    command: worker --cores 1 --memory 2g spark://master:7077
    depends_on: [master]
    deploy:
      replicas: 2
  links:
    <<: *node
    command: generate --links 50k --out /data/links.parquet
    depends_on: [master]
  job:
    <<: *node
    command: >-
      submit --master spark://master:7077 --conf spark.sql.shuffle.partitions=4
      -- run /data/links.parquet --budget 5% --store /data/store --out /data/chosen.csv
    depends_on:
      worker:
        condition: service_started
      links:
        condition: service_completed_successfully

volumes:
  data:
