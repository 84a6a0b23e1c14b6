/* Keeps one session to a peer up on each carrier. A round looks the addresses up afresh, races them
 * with a stagger, and takes the first that answers. While traffic waits, a round that drags on runs
 * its race again. Rounds are apart by a jittered backoff. */
#ifndef PROTOCOL_DIAL_H
#define PROTOCOL_DIAL_H

#include "protocol/state.h"

void dial_init(struct dial *dial, struct peer *peer, enum carrier carrier);

/* Starts or stops dialling, by whether the peer has a sound dialled session. */
void dial_review(struct dial *dial);

/* Gives up the present round and forgets the backoff. */
void dial_reset(struct dial *dial);

/* Traffic waits for a session, so the backoff stays short. */
void dial_hurry(struct peer *peer);

/* What became of a dialled session. */
void dial_answered(struct session *session);
void dial_succeeded(struct session *session);
void dial_attempt_failed(struct session *session, enum reason reason);
void dial_session_ended(struct session *session);

#endif
