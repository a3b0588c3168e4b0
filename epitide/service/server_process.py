"""Prefect's server as a child process: `python -m epitide.service.server_process SOCKET_DESCRIPTOR`.

It stops when its standard input closes, so it never outlives its parent, even one that was killed.
"""

import socket
import sys
import threading


def main() -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    server = uvicorn.Server(uvicorn.Config(create_app(final=True), log_level="warning", timeout_graceful_shutdown=5))

    def stop_with_parent() -> None:
        sys.stdin.read()
        server.should_exit = True

    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run(sockets=[socket.socket(fileno=int(sys.argv[1]))])


if __name__ == "__main__":
    main()
