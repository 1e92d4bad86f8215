"""The benchmark: `python -m validation.benchmark [section ...]`, on an otherwise idle machine."""
