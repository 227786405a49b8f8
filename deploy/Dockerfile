# From the repository's root: docker build -f deploy/Dockerfile .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY core core
COPY sinks sinks
COPY monitor monitor
RUN python -m venv /opt/bubblewatch && /opt/bubblewatch/bin/pip install --no-cache-dir .

FROM python:3.12-slim
RUN useradd --uid 10001 --create-home --home-dir /var/lib/bubblewatch bubblewatch
COPY --from=build /opt/bubblewatch /opt/bubblewatch
ENV PATH=/opt/bubblewatch/bin:$PATH
# A published port reaches the container from outside its loopback. `[http] listen` wins over this.
ENV BUBBLEWATCH_DEFAULT_LISTEN=0.0.0.0:9464
USER 10001
WORKDIR /var/lib/bubblewatch
EXPOSE 9464
# The empty ProxyHandler keeps HTTP_PROXY out of the way.
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:9464/healthz', timeout=10)"]
ENTRYPOINT ["bubblewatch"]
CMD ["run", "--config", "/etc/bubblewatch/bubblewatch.toml"]
