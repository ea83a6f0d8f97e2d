# The image for kuberay.yaml. From the repository's root:
#
#     docker build --file runners/Dockerfile --tag lsbvar:latest .
FROM python:3.12-slim

# KubeRay's health probes call wget.
RUN apt-get update && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /src/
COPY lsbvar /src/lsbvar
# The version of Ray is also in kuberay.yaml.
RUN pip install --no-cache-dir '/src[cluster,formats]' ray==2.61.0 \
    && useradd --create-home --uid 1000 lsbvar

USER lsbvar
WORKDIR /home/lsbvar
# Otherwise every new pod would compile the sampler again. It is compiled for a kind of processor
# that the nodes share, not for the builder's. On ARM, add: --build-arg CPU=generic
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""
RUN python -m lsbvar.workflow.precompile
