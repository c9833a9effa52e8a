// Some drivers receive a long frame as a chain of mbufs. Every one must return to the pool, as new.
// scripts/test-direct-io builds and runs this, on a ring device that receives what it sends.

#include <assert.h>

#include "../src/dpdk/shim.c"

enum { SEGMENTS = 3 };

int main(int count, char **arguments) {
    struct port *port;
    uint8_t mac[RTE_ETHER_ADDR_LEN], frame[RTE_MBUF_DEFAULT_DATAROOM];
    assert(recipe_dpdk_start(count, arguments) == 0);
    assert(recipe_dpdk_open("net_ring0", &port, mac) == 0);

    struct rte_mbuf *segments[SEGMENTS];
    assert(rte_pktmbuf_alloc_bulk(port->pool, segments, SEGMENTS) == 0);
    for (int index = 0; index < SEGMENTS; index++) {
        assert(rte_pktmbuf_append(segments[index], 1000));
        if (index > 0) assert(rte_pktmbuf_chain(segments[0], segments[index]) == 0);
    }
    assert(rte_eth_tx_burst(port->id, 0, segments, 1) == 1);
    assert(recipe_dpdk_receive(port, frame, sizeof frame) >= 0);
    assert(recipe_dpdk_receive(port, frame, sizeof frame) == -1);

    assert(rte_mempool_avail_count(port->pool) == MBUFS);
    assert(!segments[0]->next && segments[0]->nb_segs == 1 && !segments[1]->next);
    recipe_dpdk_close(port);
}
