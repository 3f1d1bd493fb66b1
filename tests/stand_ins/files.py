"""Web servers with files on them: any file, and the Census Bureau's."""

from tests.stand_ins.server import Reply, StandIn

CENSUS_HEADER = "SUMLEV,REGION,DIVISION,STATE,COUNTY,STNAME,CTYNAME,CENSUS2010POP,POPESTIMATE2018,POPESTIMATE2019"


class Files(StandIn):
    def __init__(self):
        super().__init__()
        self._files = {}

    def publish(self, name, content, headers=None):
        """Add or replace a file of text or bytes. Returns its address."""
        body = content.encode() if isinstance(content, str) else content
        self._files[f"/{name}"] = Reply(body, headers=headers or {})
        return f"{self.url}/{name}"

    def withdraw(self, name):
        del self._files[f"/{name}"]

    def answer(self, call):
        return self._files.get(call.path, Reply(status=404))


class Census(Files):
    def publish_places(self, places):
        """Each is a state's number, a county's number (0 for the whole state), a name and a population."""
        lines = [
            f"{'050' if county else '040'},1,1,{state:02},{county:03},State,{name},1,1,{population}"
            for state, county, name, population in places
        ]
        self.publish("co-est2019-alldata.csv", "\r\n".join([CENSUS_HEADER, *lines, ""]).encode("latin-1"))
