"""The names that ingest gives its objects. An object with any other name is the user's, and stays."""

PACK = r"[0-9a-f]{20}\.zarr\.zip"
RECEIPT = r"[0-9a-f]{32}\.json"
GIVEN_UP = r"[0-9a-f]{32}\.given-up"
INTEGRALS = r"[0-9a-f]{20}-[0-9a-f]{12}\.npz"
TILE = r"[0-9a-f]{32}\.npz"
PIECE = r"[0-9a-f]{32}\.piece"
