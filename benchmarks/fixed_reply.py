"""The yardstick for the HTTP benchmark: a FastAPI route that parses the body and does nothing."""

from fastapi import FastAPI, Response
from pydantic import BaseModel

app = FastAPI()


class Body(BaseModel):
    history: list[list[float]]
    k: int = 10


@app.post("/recommend")
async def recommend(body: Body) -> Response:
    return Response(b'{"items":[]}', media_type="application/json")


@app.get("/ready")
async def ready() -> None:
    return None
