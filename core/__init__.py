"""The mathematics: no files, network, clock or database, its shipped threshold tables aside."""
