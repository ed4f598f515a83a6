"""Each kind of statement: queries, CREATE, writes, COPY and SET."""
