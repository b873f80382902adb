"""`python -m gpu_pmedian` is the `gpu-pmedian` command."""

from gpu_pmedian_cli.main import main

if __name__ == "__main__":
    main()
