# From the project's root:  docker build -f docker/Dockerfile -t nodecover .
FROM python:3.12-slim-bookworm

RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless procps tini \
    && rm -rf /var/lib/apt/lists/*

# --build-arg WITH_S3=1 adds the S3 connector, which is about 700 MB.
ARG WITH_S3=
COPY . /opt/source
RUN /opt/source/docker/install.sh /opt/nodecover \
    && rm -rf /opt/source /root/.cache \
    && useradd --create-home --uid 1000 nodecover \
    && install -d -o nodecover /data

USER nodecover
WORKDIR /data
ENTRYPOINT ["tini", "--", "/opt/nodecover/entrypoint.sh"]
CMD ["--help"]
