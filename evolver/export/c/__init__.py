"""A winner as C99 that allocates nothing and needs only libm."""
