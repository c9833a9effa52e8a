// One DPDK port with one queue in each direction. A function that fails returns -1 and sets errno.

#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <rte_config.h>

#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_mbuf.h>

enum { BURST = 64, DESCRIPTORS = 1024, MBUFS = 4095, FRAME_BYTES_MIN = 60 };

struct port {
    uint16_t id;
    struct rte_mempool *pool;
    struct rte_mbuf *received[BURST];
    uint16_t received_next, received_count;
    struct rte_mbuf *staged[DESCRIPTORS];
    uint16_t staged_count;
    // Every mbuf of the pool, by address. The pool is open to the host, and this is not.
    struct rte_mbuf *known[MBUFS];
};

static int fail(int code) {
    errno = code > 0 ? code : ENODEV;
    return -1;
}

int recipe_dpdk_start(int count, char **arguments) {
    return rte_eal_init(count, arguments) < 0 ? fail(rte_errno) : 0;
}

static int find(const char *device) {
    struct rte_dev_iterator iterator;
    if (rte_eth_iterator_init(&iterator, device) != 0) return -1;
    uint16_t id = rte_eth_iterator_next(&iterator);
    if (id == RTE_MAX_ETHPORTS) return -1;
    rte_eth_iterator_cleanup(&iterator);
    return id;
}

static void note_mbuf(struct rte_mempool *pool, void *port, void *mbuf, unsigned index) {
    (void)pool;
    if (index < MBUFS) ((struct port *)port)->known[index] = mbuf;
}

static int compare(const void *one, const void *other) {
    uintptr_t left = *(const uintptr_t *)one, right = *(const uintptr_t *)other;
    return (left > right) - (left < right);
}

// The buffer that follows one of our mbufs, or NULL. Its own `buf_addr` may point anywhere.
static uint8_t *buffer_of(const struct port *port, struct rte_mbuf *mbuf) {
    bool is_known = mbuf && bsearch(&mbuf, port->known, MBUFS, sizeof mbuf, compare);
    return is_known ? (uint8_t *)(mbuf + 1) : NULL;
}

static int configure(struct port *port) {
    struct rte_eth_conf settings = {0};
    uint16_t id = port->id, receives = DESCRIPTORS, sends = DESCRIPTORS;
    int node = rte_eth_dev_socket_id(id);
    char name[RTE_MEMPOOL_NAMESIZE];
    snprintf(name, sizeof name, "recipe%u", id);
    port->pool = rte_pktmbuf_pool_create(name, MBUFS, 0, 0, RTE_MBUF_DEFAULT_BUF_SIZE, node);
    if (!port->pool) return -rte_errno;
    rte_mempool_obj_iter(port->pool, note_mbuf, port);
    qsort(port->known, MBUFS, sizeof *port->known, compare);
    int result = rte_eth_dev_configure(id, 1, 1, &settings);
    if (result == 0) result = rte_eth_dev_adjust_nb_rx_tx_desc(id, &receives, &sends);
    if (result == 0) result = rte_eth_rx_queue_setup(id, 0, receives, node, NULL, port->pool);
    if (result == 0) result = rte_eth_tx_queue_setup(id, 0, sends, node, NULL);
    return result == 0 ? rte_eth_dev_start(id) : result;
}

void recipe_dpdk_close(struct port *port) {
    struct rte_eth_dev_info info;
    bool is_known = rte_eth_dev_info_get(port->id, &info) == 0;
    rte_eth_dev_stop(port->id);
    rte_eth_dev_close(port->id);
    if (is_known) rte_dev_remove(info.device);
    rte_mempool_free(port->pool);
    free(port);
}

int recipe_dpdk_open(const char *device, struct port **opened, uint8_t mac[RTE_ETHER_ADDR_LEN]) {
    int id = find(device);
    if (id < 0 && rte_dev_probe(device) == 0) id = find(device);
    if (id < 0) return fail(ENODEV);
    struct port *port = calloc(1, sizeof *port);
    if (!port) return -1;
    port->id = id;
    struct rte_ether_addr address;
    int result = configure(port);
    if (result == 0) result = rte_eth_macaddr_get(id, &address);
    if (result != 0) {
        recipe_dpdk_close(port);
        return fail(-result);
    }
    memcpy(mac, address.addr_bytes, RTE_ETHER_ADDR_LEN);
    *opened = port;
    return 0;
}

// Returns whether the device took every staged frame.
bool recipe_dpdk_flush(struct port *port) {
    uint16_t sent = 0, taken = 1;
    while (sent < port->staged_count && taken > 0) {
        uint16_t count = RTE_MIN(port->staged_count - sent, (int)BURST);
        taken = rte_eth_tx_burst(port->id, 0, port->staged + sent, count);
        sent += RTE_MIN(taken, count);
    }
    port->staged_count -= sent;
    memmove(port->staged, port->staged + sent, port->staged_count * sizeof *port->staged);
    return port->staged_count == 0;
}

void recipe_dpdk_stage(struct port *port, const uint8_t *head, size_t head_bytes,
                       const uint8_t *body, size_t body_bytes) {
    size_t used = head_bytes + body_bytes, length = RTE_MAX(used, (size_t)FRAME_BYTES_MIN);
    if (port->staged_count == DESCRIPTORS) recipe_dpdk_flush(port);
    if (port->staged_count == DESCRIPTORS || length > RTE_MBUF_DEFAULT_DATAROOM) return;
    void *taken;
    if (rte_mempool_get(port->pool, &taken) != 0) return;
    struct rte_mbuf *mbuf = taken;
    uint8_t *buffer = buffer_of(port, mbuf);
    if (!buffer) return;
    rte_pktmbuf_reset(mbuf);
    uint8_t *frame = buffer + RTE_PKTMBUF_HEADROOM;
    memcpy(frame, head, head_bytes);
    memcpy(frame + head_bytes, body, body_bytes);
    memset(frame + used, 0, length - used);
    mbuf->pkt_len = mbuf->data_len = length;
    port->staged[port->staged_count++] = mbuf;
}

// Frees a chain. DPDK's own function would follow links to any address, and to any pool.
static void release(struct port *port, struct rte_mbuf *next) {
    for (int count = 0; count < MBUFS && buffer_of(port, next); count++) {
        struct rte_mbuf *used = next;
        next = ((volatile struct rte_mbuf *)used)->next;
        used->next = NULL;
        used->nb_segs = 1;
        rte_mempool_put(port->pool, used);
    }
}

// Copies out the next frame. Returns its length, 0 if it does not fit its buffer or ours, and -1
// if there is none.
int recipe_dpdk_receive(struct port *port, uint8_t *into, size_t capacity) {
    if (port->received_next == port->received_count) {
        for (uint16_t index = 0; index < port->received_count; index++) {
            release(port, port->received[index]);
        }
        uint16_t count = rte_eth_rx_burst(port->id, 0, port->received, BURST);
        port->received_count = RTE_MIN(count, (uint16_t)BURST);
        port->received_next = 0;
        if (count == 0) return -1;
    }
    struct rte_mbuf *next = port->received[port->received_next++];
    const uint8_t *buffer = buffer_of(port, next);
    if (!buffer) return 0;
    // Volatile, so that the values that are checked are the ones that are used.
    const volatile struct rte_mbuf *mbuf = next;
    size_t offset = mbuf->data_off, length = mbuf->data_len;
    if (length > capacity || offset + length > RTE_MBUF_DEFAULT_BUF_SIZE) return 0;
    memcpy(into, buffer + offset, length);
    return length;
}
