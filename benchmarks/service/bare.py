"""The floor for the service: a FastAPI route that only reads a body, appends it and syncs it."""

import os
import socket
import sys
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request

app = FastAPI()
files: dict[str, int] = {}


@app.put("/v1/streams/{name}")
async def create(name: str) -> None:
    files[name] = os.open(Path(name), os.O_WRONLY | os.O_CREAT | os.O_APPEND)


@app.post("/v1/streams/{name}/chunks")
async def append(name: str, request: Request) -> None:
    os.write(files[name], await request.body())
    os.fsync(files[name])


@app.delete("/v1/streams/{name}")
async def delete(name: str) -> None:
    os.close(files.pop(name))
    Path(name).unlink()


if __name__ == "__main__":
    listener = socket.socket(fileno=int(sys.argv[1]))
    uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_keep_alive=600)).run([listener])
