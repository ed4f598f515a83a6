"""Recommendations over a multipartite hypergraph: each sale joins a customer, a product and a store."""

import gbstore

with gbstore.connect() as db:
    db.sql("""
        CREATE HYPERGRAPH sales FROM (VALUES
            (1, 'tea', 'north'), (1, 'milk', 'north'), (2, 'tea', 'south'), (2, 'milk', 'south'),
            (2, 'honey', 'north'), (3, 'tea', 'north'), (3, 'lemons', 'south'), (4, 'coffee', 'south')
        ) t(customer, product, store) WITH (parts = ['customer', 'product', 'store'])
    """)
    sales = db.graph("sales")
    bought = sales.matrix("customer").T @ sales.matrix("product")
    stocked = sales.matrix("product").T @ sales.matrix("store")

    # Customers who bought the same things vote for what customer 1 has not bought yet.
    alike = bought[1, :] @ bought.T
    scores = alike.mxm(bought, mask=bought, complement=True)
    for _, product, score in sorted(scores, key=lambda entry: -entry[2]):
        [(_, store, _)] = stocked[product, :]
        print(f"Customer 1 may like {product} (score {score}), sold at the {store} store.")
