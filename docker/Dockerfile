# From the project's root:  docker build -f docker/Dockerfile -t nodecover .
FROM python:3.12-slim-bookworm

RUN apt-get update \
    && apt-get install -y --no-install-recommends default-jre-headless procps tini \
    && rm -rf /var/lib/apt/lists/*

# --build-arg WITH_S3=1 adds the S3 connector, which is about 700 MB. Azure's and Google's are always in.
ARG WITH_S3=
COPY . /opt/source
RUN /opt/source/docker/install.sh /opt/nodecover \
    && rm -rf /opt/source /root/.cache \
    && useradd --create-home --uid 1000 --user-group nodecover \
    && install -d -o nodecover /data

# By number, so that Kubernetes can tell that it is not root.
USER 1000:1000
WORKDIR /data
ENTRYPOINT ["tini", "--", "/opt/nodecover/entrypoint.sh"]
CMD ["--help"]
