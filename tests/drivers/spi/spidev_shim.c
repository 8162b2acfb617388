/* Preloaded in place of the kernel's spidev driver. Any Unix socket can be opened as a device.
 *
 * Each ioctl message goes to the socket as a count, then for each record six 32-bit words (mode,
 * speed, word size, length, delay, cs_change) and its bytes. As many bytes come back, and one
 * more ends the message.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/spi/spidev.h>
#include <stdarg.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum { BUFFER_BYTES = 4096, ARM64_ALIGNMENT = 128 };

static __u32 mode, word_bits = 8, speed_hz = 125000000;

static int fail(int reason) {
    errno = reason;
    return -1;
}

int open64(const char *path, int flags, ...) {
    struct stat status;
    if (stat(path, &status) == 0 && S_ISSOCK(status.st_mode)) {
        struct sockaddr_un peer = {.sun_family = AF_UNIX};
        strncpy(peer.sun_path, path, sizeof peer.sun_path - 1);
        int fd = socket(AF_UNIX, SOCK_STREAM, 0);
        if (connect(fd, (struct sockaddr *)&peer, sizeof peer) == 0) return fd;
        close(fd);
        return fail(ENODEV);
    }
    va_list rest;
    va_start(rest, flags);
    mode_t permissions = va_arg(rest, mode_t);
    va_end(rest);
    return openat(AT_FDCWD, path, flags, permissions);
}

static int setting(__u32 *value, unsigned long request, void *argument) {
    if (_IOC_DIR(request) & _IOC_READ) {
        memcpy(argument, value, _IOC_SIZE(request));
    } else {
        *value = 0;
        memcpy(value, argument, _IOC_SIZE(request));
    }
    return 0;
}

static int message(int fd, const struct spi_ioc_transfer *records, __u32 count) {
    __u32 padded = 0, total = 0;
    for (__u32 i = 0; i < count; i++)
        padded += (records[i].len + ARM64_ALIGNMENT - 1) / ARM64_ALIGNMENT * ARM64_ALIGNMENT;
    if (padded > BUFFER_BYTES) return fail(EMSGSIZE);

    if (send(fd, &count, sizeof count, MSG_NOSIGNAL) < 0) return fail(EIO);
    for (const struct spi_ioc_transfer *r = records; r < records + count; r++) {
        __u32 head[] = {mode, r->speed_hz ?: speed_hz, r->bits_per_word ?: word_bits,
                        r->len, r->delay_usecs, r->cs_change};
        if (send(fd, head, sizeof head, MSG_NOSIGNAL) < 0) return fail(EIO);
        if (r->len == 0) continue;
        if (send(fd, (void *)r->tx_buf, r->len, MSG_NOSIGNAL) < 0) return fail(EIO);
        if (recv(fd, (void *)r->rx_buf, r->len, MSG_WAITALL) != r->len) return fail(EIO);
        total += r->len;
    }
    char done;
    return recv(fd, &done, 1, 0) == 1 ? (int)total : fail(EIO);
}

int ioctl(int fd, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (_IOC_TYPE(request) != SPI_IOC_MAGIC) {
        int (*next)(int, unsigned long, ...) = dlsym(RTLD_NEXT, "ioctl");
        return next(fd, request, argument);
    }
    switch (request) {
    case SPI_IOC_RD_MODE: case SPI_IOC_WR_MODE: case SPI_IOC_RD_MODE32: case SPI_IOC_WR_MODE32:
        return setting(&mode, request, argument);
    case SPI_IOC_RD_BITS_PER_WORD: case SPI_IOC_WR_BITS_PER_WORD:
        return setting(&word_bits, request, argument);
    case SPI_IOC_RD_MAX_SPEED_HZ: case SPI_IOC_WR_MAX_SPEED_HZ:
        return setting(&speed_hz, request, argument);
    }
    __u32 count = _IOC_SIZE(request) / sizeof(struct spi_ioc_transfer);
    if (request != _IOC(_IOC_WRITE, SPI_IOC_MAGIC, 0, SPI_MSGSIZE(count))) return fail(ENOTTY);
    return message(fd, argument, count);
}
