/* Preloaded, this answers V4L2's ioctls on an ordinary file, so that FFmpeg's own capture code
 * runs without a camera. The file holds the buffers that FFmpeg maps. Each frame is flat, and
 * one level brighter than the last.
 *
 * DEVICE_FORMAT  a four-character code: YU12, YUYV or GREY
 * DEVICE_FRAMES  how many frames come before the end
 * DEVICE_HANGS   if set, the end is a read that never returns; else the device is unplugged
 *
 * It aborts if a buffer comes back after the stream has stopped, or is not back by then: the
 * memory of a real device would be gone.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <linux/videodev2.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { WIDTH = 64, HEIGHT = 48, RATE = 30, BUFFERS = 32, BUFFER_SIZE = 65536, FIRST_LEVEL = 40 };

static atomic_bool queued[BUFFERS], stopped;
static int frames_sent;

static int failing(int code) {
    errno = code;
    return -1;
}

static unsigned pixel_format(void) {
    const char *code = getenv("DEVICE_FORMAT");
    return v4l2_fourcc(code[0], code[1], code[2], code[3]);
}

static unsigned frame_size(void) {
    switch (pixel_format()) {
    case V4L2_PIX_FMT_GREY: return WIDTH * HEIGHT;
    case V4L2_PIX_FMT_YUYV: return WIDTH * HEIGHT * 2;
    default: return WIDTH * HEIGHT * 3 / 2;
    }
}

static int lend_frame(int device, struct v4l2_buffer *buffer) {
    if (frames_sent == atoi(getenv("DEVICE_FRAMES"))) {
        while (getenv("DEVICE_HANGS")) pause();
        return failing(ENODEV);
    }
    usleep(1000000 / RATE);
    unsigned index = 0;
    while (index < BUFFERS && !atomic_exchange(&queued[index], 0)) index++;
    if (index == BUFFERS) return failing(EAGAIN);

    unsigned char samples[BUFFER_SIZE];
    memset(samples, FIRST_LEVEL + frames_sent, frame_size());
    if (pwrite(device, samples, frame_size(), index * BUFFER_SIZE) < 0) return -1;
    long microseconds = 1000000L * frames_sent++ / RATE;
    *buffer = (struct v4l2_buffer){
        .type = buffer->type,
        .memory = buffer->memory,
        .index = index,
        .bytesused = frame_size(),
        .timestamp = {1 + microseconds / 1000000, microseconds % 1000000},
    };
    return 0;
}

static int answer(int device, unsigned request, void *argument) {
    struct v4l2_buffer *buffer = argument;
    switch (request) {
    case VIDIOC_QUERYCAP:
        *(struct v4l2_capability *)argument =
            (struct v4l2_capability){.capabilities = V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_STREAMING};
        return 0;
    case VIDIOC_G_INPUT:
        *(int *)argument = 0;
        return 0;
    case VIDIOC_G_FMT:
    case VIDIOC_S_FMT:
        ((struct v4l2_format *)argument)->fmt.pix = (struct v4l2_pix_format){
            .width = WIDTH, .height = HEIGHT, .pixelformat = pixel_format()};
        return 0;
    case VIDIOC_G_PARM:
    case VIDIOC_S_PARM:
        ((struct v4l2_streamparm *)argument)->parm.capture = (struct v4l2_captureparm){
            .capability = V4L2_CAP_TIMEPERFRAME, .timeperframe = {1, RATE}};
        return 0;
    case VIDIOC_REQBUFS:
        ((struct v4l2_requestbuffers *)argument)->count = BUFFERS;
        return ftruncate(device, BUFFERS * BUFFER_SIZE);
    case VIDIOC_QUERYBUF:
        buffer->length = BUFFER_SIZE;
        buffer->m.offset = buffer->index * BUFFER_SIZE;
        return 0;
    case VIDIOC_QBUF:
        if (stopped) abort();
        queued[buffer->index] = 1;
        return 0;
    case VIDIOC_DQBUF:
        return lend_frame(device, buffer);
    case VIDIOC_STREAMOFF:
        for (int index = 0; index < BUFFERS; index++)
            if (!queued[index]) abort();
        stopped = 1;
        return 0;
    case VIDIOC_ENUMINPUT:
    case VIDIOC_STREAMON:
        return 0;
    default:
        return failing(ENOTTY);
    }
}

int ioctl(int descriptor, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (_IOC_TYPE(request) == 'V') return answer(descriptor, request, argument);
    return syscall(SYS_ioctl, descriptor, request, argument);
}
