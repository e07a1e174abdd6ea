from tape._estimate import Estimate

__all__ = ["Estimate"]
