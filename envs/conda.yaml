# For `conda env create`, and for Snakemake's `--software-deployment-method conda`.
# The versions are those of requirements.lock; a test keeps the two in step.
name: posauc
channels: [conda-forge]  # Not `nodefaults`, which conda 26.7 fetches as if it were a channel.
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - beautifulsoup4==4.15.0
      - filelock==4.7.0
      - highspy==1.16.1
      - jinja2==3.1.6
      - jsonschema==4.26.0
      - matplotlib==3.11.2
      - numba==0.68.1
      - numpy==2.4.6 ; python_full_version < '3.12'
      - numpy==2.5.5 ; python_full_version >= '3.12'
      - openpyxl==3.1.5
      - platformdirs==4.16.0
      - plotnine==0.15.9
      - polars==2.2.0
      - pyarrow==26.0.1
      - pyyaml==6.0.5
      - rich==15.0.0
      - scipy==1.17.1 ; python_full_version < '3.12'
      - scipy==1.18.1 ; python_full_version >= '3.12'
      - snakemake==9.27.2
