"""The HTTP server: pages, the API, metrics and health checks.

`app` is the way in. A request passes through `middleware` to one of the routers that `routing` lists.
"""
