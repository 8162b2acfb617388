# The daemon and the simulator. Build from the repository's root.
FROM python:3.11-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/cellbalance
RUN /opt/cellbalance/bin/pip install --no-cache-dir -c constraints.txt ".[sim]"

FROM python:3.11-slim
COPY --from=build /opt/cellbalance /opt/cellbalance
ENV PATH=/opt/cellbalance/bin:$PATH
USER 65534:65534
CMD ["cellbalance", "--help"]
