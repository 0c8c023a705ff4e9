# One image for the client, the scheduler and the workers. From the repository's root:
#   docker build --file deploy/Dockerfile --tag sylvacast .
FROM python:3.12-slim

# Rasterio's wheels need libexpat, which the slim image lacks.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /source/
COPY src /source/src
RUN pip install --no-cache-dir "/source[s3]"

COPY deploy/dask.yaml /etc/sylvacast/dask.yaml
ENV DASK_CONFIG=/etc/sylvacast/dask.yaml HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba

# The certificates are mounted at /cluster/tls.
WORKDIR /cluster
USER 1000:1000
CMD ["sylvacast", "--help"]
