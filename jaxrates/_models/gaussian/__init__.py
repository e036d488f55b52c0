"""Normal rates: Vasicek, Hull–White, any number of factors, and a floor under those."""
