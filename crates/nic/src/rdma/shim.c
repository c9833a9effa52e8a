// Connection management and verbs. A function that fails returns -1 and sets errno.
// The enumeration and the plain structures are mirrored in verbs.rs.

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>

#include <rdma/rdma_cma.h>

enum { BATCH_MAX = 64 };
enum event { NONE, ADDRESS_RESOLVED, ROUTE_RESOLVED, REQUESTED, ESTABLISHED, ENDED, OTHER };

struct work {
    uint32_t offset, length, credits;
};

struct completion {
    uint32_t length, credits;
    bool is_success, is_receive;
};

struct queue {
    struct rdma_cm_id *id;
    struct ibv_mr *region;
    struct ibv_comp_channel *channel;
    struct ibv_cq *completions;
};

// Verbs return their error's number.
static int outcome(int code) {
    if (code > 0) errno = code;
    return code == 0 ? 0 : -1;
}

static struct rdma_event_channel *open_channel(void) {
    struct rdma_event_channel *channel = rdma_create_event_channel();
    if (channel) fcntl(channel->fd, F_SETFL, O_NONBLOCK);
    return channel;
}

// Each identifier has an event channel of its own.
int recipe_rdma_open(struct rdma_cm_id **id) {
    struct rdma_event_channel *channel = open_channel();
    if (!channel) return -1;
    if (rdma_create_id(channel, id, NULL, RDMA_PS_TCP) == 0) return 0;
    int code = errno;
    rdma_destroy_event_channel(channel);
    return outcome(code);
}

void recipe_rdma_close(struct rdma_cm_id *id) {
    struct rdma_event_channel *channel = id->channel;
    rdma_destroy_id(id);
    rdma_destroy_event_channel(channel);
}

int recipe_rdma_event_descriptor(struct rdma_cm_id *id) {
    return id->channel->fd;
}

static enum event adopt(struct rdma_cm_id *id, struct rdma_cm_id **requested) {
    struct rdma_event_channel *channel = open_channel();
    if (channel && rdma_migrate_id(id, channel) == 0) {
        *requested = id;
        return REQUESTED;
    }
    if (channel) rdma_destroy_event_channel(channel);
    rdma_destroy_id(id);
    return OTHER;
}

enum event recipe_rdma_next_event(struct rdma_cm_id *id, struct rdma_cm_id **requested) {
    struct rdma_cm_event *event;
    if (rdma_get_cm_event(id->channel, &event) != 0) return errno == EAGAIN ? NONE : ENDED;
    enum rdma_cm_event_type kind = event->event;
    struct rdma_cm_id *subject = event->id;
    rdma_ack_cm_event(event);
    switch (kind) {
    case RDMA_CM_EVENT_ADDR_RESOLVED: return ADDRESS_RESOLVED;
    case RDMA_CM_EVENT_ROUTE_RESOLVED: return ROUTE_RESOLVED;
    case RDMA_CM_EVENT_CONNECT_REQUEST: return subject == id ? OTHER : adopt(subject, requested);
    case RDMA_CM_EVENT_ESTABLISHED: return ESTABLISHED;
    case RDMA_CM_EVENT_ADDR_CHANGE: return OTHER;
    default: return ENDED;
    }
}

// Credits keep a receive posted for every send, so a peer that has none is not waited for long.
int recipe_rdma_join(struct rdma_cm_id *id, bool accepts) {
    struct rdma_conn_param settings = {.retry_count = 7, .rnr_retry_count = 1};
    return accepts ? rdma_accept(id, &settings) : rdma_connect(id, &settings);
}

void recipe_rdma_destroy_queue(struct queue *queue) {
    if (queue->id->qp) {
        rdma_disconnect(queue->id);
        rdma_destroy_qp(queue->id);
    }
    if (queue->completions) ibv_destroy_cq(queue->completions);
    if (queue->channel) ibv_destroy_comp_channel(queue->channel);
    if (queue->region) ibv_dereg_mr(queue->region);
    free(queue);
}

// The memory gets no remote access: a peer can only fill the receives that were posted.
static bool equip(struct queue *queue, void *memory, size_t bytes, uint32_t depth) {
    struct rdma_cm_id *id = queue->id;
    queue->channel = ibv_create_comp_channel(id->verbs);
    if (!queue->channel || fcntl(queue->channel->fd, F_SETFL, O_NONBLOCK) != 0) return false;
    queue->completions = ibv_create_cq(id->verbs, 2 * depth, NULL, queue->channel, 0);
    if (!queue->completions) return false;
    struct ibv_qp_init_attr settings = {
        .send_cq = queue->completions,
        .recv_cq = queue->completions,
        .cap = {.max_send_wr = depth, .max_recv_wr = depth, .max_send_sge = 1, .max_recv_sge = 1},
        .qp_type = IBV_QPT_RC,
        .sq_sig_all = 1,
    };
    if (rdma_create_qp(id, NULL, &settings) != 0) return false;
    queue->region = ibv_reg_mr(id->qp->pd, memory, bytes, IBV_ACCESS_LOCAL_WRITE);
    return queue->region != NULL;
}

int recipe_rdma_create_queue(struct rdma_cm_id *id, void *memory, size_t bytes, uint32_t depth,
                             struct queue **created) {
    if (!id->verbs || id->qp) return outcome(EINVAL);
    struct queue *queue = calloc(1, sizeof *queue);
    if (!queue) return -1;
    queue->id = id;
    if (!equip(queue, memory, bytes, depth)) {
        int code = errno;
        recipe_rdma_destroy_queue(queue);
        return outcome(code > 0 ? code : EIO);
    }
    *created = queue;
    return 0;
}

int recipe_rdma_completion_descriptor(struct queue *queue) {
    return queue->channel->fd;
}

static struct ibv_sge span(struct queue *queue, struct work work) {
    uintptr_t start = (uintptr_t)queue->region->addr + work.offset;
    return (struct ibv_sge){.addr = start, .length = work.length, .lkey = queue->region->lkey};
}

int recipe_rdma_post_receives(struct queue *queue, const struct work *works, size_t count) {
    struct ibv_sge spans[BATCH_MAX];
    struct ibv_recv_wr requests[BATCH_MAX], *refused;
    if (count == 0 || count > BATCH_MAX) return outcome(count == 0 ? 0 : EINVAL);
    for (size_t i = 0; i < count; i++) {
        spans[i] = span(queue, works[i]);
        requests[i] = (struct ibv_recv_wr){
            .next = i + 1 < count ? &requests[i + 1] : NULL,
            .sg_list = &spans[i],
            .num_sge = 1,
        };
    }
    return outcome(ibv_post_recv(queue->id->qp, requests, &refused));
}

int recipe_rdma_post_sends(struct queue *queue, const struct work *works, size_t count) {
    struct ibv_sge spans[BATCH_MAX];
    struct ibv_send_wr requests[BATCH_MAX], *refused;
    if (count == 0 || count > BATCH_MAX) return outcome(count == 0 ? 0 : EINVAL);
    for (size_t i = 0; i < count; i++) {
        spans[i] = span(queue, works[i]);
        requests[i] = (struct ibv_send_wr){
            .next = i + 1 < count ? &requests[i + 1] : NULL,
            .sg_list = &spans[i],
            .num_sge = works[i].length > 0,
            .opcode = IBV_WR_SEND_WITH_IMM,
            .imm_data = htonl(works[i].credits),
        };
    }
    return outcome(ibv_post_send(queue->id->qp, requests, &refused));
}

// Takes the last notice, and asks for one at the next completion.
int recipe_rdma_arm(struct queue *queue) {
    struct ibv_cq *completions;
    void *context;
    if (ibv_get_cq_event(queue->channel, &completions, &context) == 0) {
        ibv_ack_cq_events(queue->completions, 1);
    }
    return outcome(ibv_req_notify_cq(queue->completions, 0));
}

int recipe_rdma_poll(struct queue *queue, struct completion *into, size_t capacity) {
    struct ibv_wc found[BATCH_MAX];
    int wanted = capacity < BATCH_MAX ? capacity : BATCH_MAX;
    int count = ibv_poll_cq(queue->completions, wanted, found);
    if (count < 0 || count > wanted) return outcome(EIO);
    for (int i = 0; i < count; i++) {
        into[i] = (struct completion){
            .length = found[i].byte_len,
            .credits = found[i].wc_flags & IBV_WC_WITH_IMM ? ntohl(found[i].imm_data) : 0,
            .is_success = found[i].status == IBV_WC_SUCCESS,
            .is_receive = found[i].opcode & IBV_WC_RECV,
        };
    }
    return count;
}
