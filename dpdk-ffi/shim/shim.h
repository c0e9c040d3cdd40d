/* What DPDK offers only as macros or inline functions, in a form that Rust can link to. */

#include <stdbool.h>
#include <stddef.h>

#include <rte_alarm.h>
#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_mbuf.h>
#include <rte_version.h>

/* Offsets, because each DPDK release nests these fields in different anonymous unions. */
enum {
	SWERVE_MBUF_BUF_ADDR = offsetof(struct rte_mbuf, buf_addr),
	SWERVE_MBUF_BUF_LEN = offsetof(struct rte_mbuf, buf_len),
	SWERVE_MBUF_DATA_OFF = offsetof(struct rte_mbuf, data_off),
	SWERVE_MBUF_DATA_LEN = offsetof(struct rte_mbuf, data_len),
	SWERVE_MBUF_PKT_LEN = offsetof(struct rte_mbuf, pkt_len),
	SWERVE_MBUF_NB_SEGS = offsetof(struct rte_mbuf, nb_segs),
	SWERVE_MBUF_REFCNT = offsetof(struct rte_mbuf, refcnt),
	SWERVE_MBUF_POOL = offsetof(struct rte_mbuf, pool),
	SWERVE_MBUF_PORT = offsetof(struct rte_mbuf, port),
	SWERVE_MBUF_OL_FLAGS = offsetof(struct rte_mbuf, ol_flags),
	SWERVE_MBUF_PACKET_TYPE = offsetof(struct rte_mbuf, packet_type),
	SWERVE_MBUF_VLAN_TCI = offsetof(struct rte_mbuf, vlan_tci),
	SWERVE_MBUF_HASH = offsetof(struct rte_mbuf, hash),
	SWERVE_MBUF_SIZE = sizeof(struct rte_mbuf),
};

static const uint64_t SWERVE_RSS_FLOWS =
	RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_SCTP;

uint16_t swerve_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t room);
uint16_t swerve_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count);
struct rte_mbuf *swerve_mbuf_alloc(struct rte_mempool *pool);
int swerve_mbuf_alloc_bulk(struct rte_mempool *pool, struct rte_mbuf **frames, unsigned count);
void swerve_mbuf_free(struct rte_mbuf *frame);
int swerve_mbuf_linearize(struct rte_mbuf *frame);
int swerve_errno(void);

/* Takes `count` mbufs, or none, and leaves them as their last owner did. */
bool swerve_mbufs_take(struct rte_mempool *pool, struct rte_mbuf **frames, unsigned count);

/* Puts back mbufs that are fit to be taken again. */
void swerve_mbufs_put(struct rte_mempool *pool, struct rte_mbuf *const *frames, unsigned count);

/* Gives up one reference to each, and overwrites `frames`. */
void swerve_mbufs_free(struct rte_mbuf **frames, unsigned count);

/* A pool with room for `most` mbufs, and none yet. */
struct rte_mempool *swerve_pool_create(const char *name, unsigned most, unsigned cache,
				       uint16_t room, int node, const char *backing);

/*
 * Adds at least `count` mbufs, or as many as there is room for, in one piece of memory if that is
 * possible. Others may use the pool meanwhile. Returns 0, or an error's negated number.
 */
int swerve_pool_grow(struct rte_mempool *pool, unsigned count);
unsigned swerve_pool_size(const struct rte_mempool *pool);

/* Makes every mbuf free, whoever had it. No other thread may be using the pool. */
void swerve_pool_refill(struct rte_mempool *pool);

/* The link's speed in Mbit/s (0 if unknown), or -1 if it is down. */
int64_t swerve_link_speed(uint16_t port);

/* Sends each of DPDK's log messages to `sink`, with its level. */
void swerve_route_log(void (*sink)(int level, const char *text, size_t length));

/* Has `wait` called before any driver gives up an interrupt source. */
void swerve_before_disconnect(void (*wait)(void));

/* Notes the interrupt handles that this thread makes as the port's, until it is called with -1. */
void swerve_watch_handles(int port);

/* Frees those that the port's driver has not. The port must be closed. */
void swerve_free_handles(uint16_t port);
