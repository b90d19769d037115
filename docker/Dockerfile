# From the repository's root:  docker build --file docker/Dockerfile --tag icefem .
# The base is any Debian or Ubuntu for x86-64 whose python3 is 3.12 or later.
ARG BASE=debian:13.1-slim
FROM ${BASE}

ENV LANG=C.UTF-8
WORKDIR /opt/icefem

COPY scripts/system.sh scripts/
RUN apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
        ca-certificates make python3 >/dev/null \
    && bash scripts/system.sh compiler python3 \
    && bash scripts/system.sh graphics \
    && apt-get clean && rm -rf /var/lib/apt/lists/*

# The dependencies get a layer of their own, which a change to the source does not rebuild.
COPY requirements.txt ./
RUN python3 -m venv .venv \
    && .venv/bin/pip install --quiet --no-cache-dir --no-deps --requirement requirements.txt
ENV PATH=/opt/icefem/.venv/bin:$PATH

COPY . .
RUN pip install --quiet --no-cache-dir --no-deps --no-build-isolation --editable . \
    && pip check \
    && python -m compileall -q icefem forms \
    && useradd --create-home --uid 1000 icefem \
    && install -d --owner icefem --group icefem /results

# The usual forms come compiled for any processor with AVX2. A first run copies them into its own cache.
ENV ICEFEM_COMPILED=/opt/icefem/compiled
RUN python scripts/compile_forms.py && chmod -R a+rX compiled

USER icefem
WORKDIR /results
CMD ["icefem", "run", "/opt/icefem/icefem/case/flowline.toml", "--output", "example", "--overwrite"]
