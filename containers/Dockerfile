# This recipe has not been built or run. From the top of the checkout:
#     docker build -f containers/Dockerfile -t nipype-tissue .
FROM python:3.12-slim AS build
COPY setup.cfg pyproject.toml README.md LICENSE NOTICE /source/
COPY nipype_tissue /source/nipype_tissue
RUN python -m venv /opt/nipype-tissue && /opt/nipype-tissue/bin/pip install --no-cache-dir /source

FROM python:3.12-slim
COPY --from=build /opt/nipype-tissue /opt/nipype-tissue
ENV PATH=/opt/nipype-tissue/bin:$PATH
# These kernels serve CPUs like the builder's. Another kind compiles its own in a folder that it can write to.
RUN nipype-tissue warmup
ENTRYPOINT ["nipype-tissue"]
