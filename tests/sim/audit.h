/* Watches every signer, and fails if a key meets a counter twice. */
#ifndef SIM_AUDIT_H
#define SIM_AUDIT_H

void audit_begin(void);

#endif
