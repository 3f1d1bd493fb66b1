"""The methods of Jahja, Chin & Tibshirani, exactly; docs/paper.md describes them."""
