"""The version of jaxrates."""

VERSION = "0.3.0"
