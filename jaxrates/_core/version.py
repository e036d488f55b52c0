"""The version of jaxrates."""

VERSION = "0.1.0"
