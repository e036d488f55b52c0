"""Vasicek, CIR and Hull–White, which have closed forms."""
