FROM python:3.13.7-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/a2fleet && /opt/a2fleet/bin/pip install --no-cache-dir /source

FROM python:3.13.7-slim-bookworm
COPY --from=build /opt/a2fleet /opt/a2fleet
ENV PATH=/opt/a2fleet/bin:$PATH PYTHONUNBUFFERED=1
RUN useradd --create-home --uid 10001 a2fleet
USER 10001
WORKDIR /home/a2fleet

# Compile the demo's kernels now, so that a container starts at once.
# Status 3 only says that so short a run missed an expectation.
RUN a2fleet run demo --duration 5s --speed max --broker none --headless || test $? -eq 3

EXPOSE 9464
ENTRYPOINT ["a2fleet"]
CMD ["run", "--headless"]
