"""The version of jaxrates."""

VERSION = "0.2.0"
