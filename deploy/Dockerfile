# The daemon and the simulator. Build from the repository's root.
FROM python:3.11-slim AS build
WORKDIR /src
RUN python -m venv /opt/cellbalance
# The dependencies come before the source, so that an edit does not install them again.
COPY pyproject.toml constraints.txt ./
RUN python -c "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
    print(*project['dependencies'], *project['optional-dependencies']['sim'], sep='\n')" >needs.txt
RUN /opt/cellbalance/bin/pip install --no-cache-dir -c constraints.txt -r needs.txt
COPY . .
RUN /opt/cellbalance/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim
COPY --from=build /opt/cellbalance /opt/cellbalance
ENV PATH=/opt/cellbalance/bin:$PATH
# A new volume takes this folder's owner.
RUN install -d -o 65534 -g 65534 /var/lib/cellbalance
USER 65534:65534
CMD ["cellbalance", "--help"]
