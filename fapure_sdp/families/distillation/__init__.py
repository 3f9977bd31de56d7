"""The distillation family."""
