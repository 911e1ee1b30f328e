# Builds the relay's image. Run this from the root of the checkout:
#
#   docker build -f examples/outbox/Dockerfile -t localhost/outbox:dev .
FROM python:3.13-slim
COPY clients/python /tmp/shardring-client
RUN pip install --no-cache-dir /tmp/shardring-client "psycopg[binary]>=3.1,<4"
COPY examples/outbox/relay.py /relay.py
USER 65532:65532
CMD ["python", "/relay.py"]
