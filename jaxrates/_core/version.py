"""The version of jaxrates, and when this process imported it."""

import time

VERSION = "0.2.0"
IMPORTED = time.time()
