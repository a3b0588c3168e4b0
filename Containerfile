FROM docker.io/library/python:3.13-slim

# LightGBM needs OpenMP.
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/source
COPY constraints.txt ./
# PyPI's PyTorch would bring gigabytes of GPU libraries.
RUN pip install --no-cache-dir --constraint constraints.txt torch --index-url https://download.pytorch.org/whl/cpu
COPY pyproject.toml README.md LICENSE ./
COPY epitide epitide
RUN pip install --no-cache-dir --constraint constraints.txt .

RUN useradd --create-home epitide && install -d -o epitide /workspace
USER epitide
WORKDIR /workspace
VOLUME /workspace
EXPOSE 4200 4201
ENTRYPOINT ["epitide"]
CMD ["serve", "--host", "0.0.0.0"]
