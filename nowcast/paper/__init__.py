"""The methods of Jahja, Chin & Tibshirani, exactly; docs/method.md describes them."""
