/* What both programs do about their file descriptors at the start. */
#ifndef NET_DESCRIPTORS_H
#define NET_DESCRIPTORS_H

/* Otherwise a socket could take the number of a closed standard descriptor, and be sent its data.
 * Reading one that was closed gives end of file, and writing to it fails. */
void descriptors_fill_standard(void);

/* Each stream and flow costs a descriptor, and the usual soft limit is only 1,024. */
void descriptors_raise_limit(void);

#endif
