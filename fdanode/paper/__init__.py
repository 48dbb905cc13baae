"""The experiments of Jia, Jakobsson and Wang, recomputed."""
