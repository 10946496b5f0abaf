# One day's profit from `order` papers, bought at 3 and sold at 5. Demand is uniform on 0 to 100.
BEGIN {
    srand(seed)
    demand = 100 * rand()
    print 5 * (demand < order ? demand : order) - 3 * order
}
