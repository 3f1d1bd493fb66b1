// Finding a place by its name, its code or another code of it, in the report and in the overview.

const searchable = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

// Each place has `codes`, and `text` with its name. Those that have exactly what was typed as a code come first.
function search(places, typed) {
  const wanted = searchable(typed.trim());
  const exact = (place) => place.codes.some((code) => searchable(code) === wanted);
  const similar = (place) => wanted.split(/\s+/).every((word) => searchable(place.text).includes(word));
  return wanted ? [...places.filter(exact), ...places.filter((place) => !exact(place) && similar(place))] : places;
}
