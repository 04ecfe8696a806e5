// Someone who searches for "fuel" wants the page that explains it, before the class and the pages
// that mention it in a heading. Only the search page has a Scorer.
document.addEventListener("DOMContentLoaded", () => {
  if (typeof Scorer === "undefined") return;
  Scorer.score = ([page, , , , score]) => score + (page.startsWith("features/") ? 5 : 0);
});
