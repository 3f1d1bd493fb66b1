import asyncio

import httpx

from flows.service.server_process import asking_again_soon


def test_only_the_first_of_several_refusals_asks_for_a_quick_retry(monkeypatch):
    monkeypatch.setattr("flows.service.server_process.CALM_SECONDS", 600)

    async def app(scope, receive, send):
        await send({"type": "http.response.start", "status": int(scope["path"][1:])})
        await send({"type": "http.response.body"})

    async def waits():
        async with httpx.AsyncClient(
            transport=httpx.ASGITransport(asking_again_soon(app)), base_url="http://127.0.0.1"
        ) as client:
            return [(await client.get(f"/{status}")).headers.get("retry-after") for status in (200, 503, 503)]

    assert asyncio.run(waits()) == [None, "0.1", None]
