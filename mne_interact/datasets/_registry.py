"""Where each data set is published, and the SHA-256 of its files."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DataSet:
    """Files that share an address, which names a commit so that they cannot change."""

    folder: str
    url: str
    checksums: dict[str, str]


_GITHUB = "https://raw.githubusercontent.com/"

EEGLAB = DataSet(
    "eeglab",
    f"{_GITHUB}sccn/eeglab/94b8557aa27484c4e2cb4775315802d420b93f32/sample_data/",
    {
        "eeglab_data.set": (
            "27594dc378685d25d5f5f762f4f8332e7a3d988b6d5d41832bb2252d93988718"
        ),
        "eeglab_data.fdt": (
            "3ec388b9a080c723c00cd380403d64cc754929d828375bbd53bd83b468136759"
        ),
    },
)

MUSE_P300 = DataSet(
    "muse_p300",
    f"{_GITHUB}NeuroTechX/eeg-notebooks_v0.1/"
    "5ee39e4f91080937ead13c208a65089cbb13b7f6/data/visual/P300/subject1/session1/",
    {
        "data_2017-02-04-15_45_13.csv": (
            "a383d9a381019a9a5453ea6b6e358a8039265ff85f7cbaa660321b6f4604e6d2"
        ),
        "data_2017-02-04-15_47_49.csv": (
            "a1fdffdf1fe31be64e525ae76f5a66a4222d835e023350439bbaaf9380c4b06e"
        ),
        "data_2017-02-04-15_51_07.csv": (
            "ae425485d202b7a3b7d875b883abafe5eff1836e6d150dd5c99464f762439a0d"
        ),
        "data_2017-02-04-15_55_07.csv": (
            "a3346a2c576568622c638318440d199869479a9ad26effcd9c3131f78a2b6dc8"
        ),
        "data_2017-02-04-15_58_30.csv": (
            "4aad7d0688a9df0dafbffc4ec7065cdecd9319bdbc318e3d37a33cac0225e892"
        ),
        "data_2017-02-04-16_03_08.csv": (
            "07aee84cfb34663bd3c76a7125a74a6f824aa6f4fef6f2864a0ecc9568a8101d"
        ),
    },
)

N400 = DataSet(
    "n400",
    f"{_GITHUB}neural-data-science/NESC_3505_textbook/"
    "fd994afa297608aa817384ae8f8b4645f9a55902/7-eeg/data/group_data/",
    {
        "sentence_n400_p01-ave.fif": (
            "315d34f3bbf76bc6f0a1434139bd0bb9b28cc4d227bb5e1915d0dbd337d31bf0"
        ),
        "sentence_n400_p02-ave.fif": (
            "73e9e68c2af9c76f5d23ff1275344258c62d0881167145c045d4e7a7e60ca233"
        ),
        "sentence_n400_p03-ave.fif": (
            "ccba6e0377ea07868ad6b0bac7ef358310d0bb3fbdf235b3f28fc36fa26f920d"
        ),
        "sentence_n400_p04-ave.fif": (
            "ceaf4d165cc09aa68133bbd8a77fa9a63080675d6a72601fc17d4e38103be48d"
        ),
        "sentence_n400_p05-ave.fif": (
            "5a7bd9868de3e6584303735c8e53cee9f9e4b01fd327b040af8dee252f37ac21"
        ),
        "sentence_n400_p06-ave.fif": (
            "3cc311d8176e89402b896923285bc367faeae6d6d06c682a3d06cf307e4edcc8"
        ),
        "sentence_n400_p07-ave.fif": (
            "1bce9ef2ba72e0f3f78db7749c7381189cd6b7b6ee96763d59badc03a3f87f9f"
        ),
        "sentence_n400_p08-ave.fif": (
            "4729d914061c47e1286dc93d20a10597aedea6f06b3a55342195919f1582aa41"
        ),
        "sentence_n400_p09-ave.fif": (
            "3282f4a2523dad12dc3649e48ff7d8ce666e9079c896abb3c7a03afa676cb965"
        ),
        "sentence_n400_p10-ave.fif": (
            "13c54cc9007eb21c5fd80a8e8261851140541cf26b0ab10723c6eb5ab000a283"
        ),
        "sentence_n400_p11-ave.fif": (
            "2ca315512644df1f9209abb87876c5ffe691d03e1bebc45d494aaa678311e907"
        ),
        "sentence_n400_p12-ave.fif": (
            "54fb3094239139eb83404f002311bf7b6cfdc1defc2401a9c46b2eaa8f7e1be1"
        ),
        "sentence_n400_p13-ave.fif": (
            "6ea7dc95bbc5de0392e72bb7148b1d72495d63729eae42acf3bb9b06135b1f02"
        ),
        "sentence_n400_p14-ave.fif": (
            "e360c784ee7bff05fc8481e6bc4d1e721f4ff5e483b33711f22bc3f90daa904f"
        ),
        "sentence_n400_p15-ave.fif": (
            "50e6e7722241fdaf11a8063ef4c47791196bd9096eb68d5529b77cc8640ec849"
        ),
        "sentence_n400_p16-ave.fif": (
            "5c441bb19180f0f3d4596245dd1f44add9ccda9443184cabd6a998dd5df32d2c"
        ),
        "sentence_n400_p17-ave.fif": (
            "f65c3ef406fda5b9c85ccdac4978702e64e3364b6525ce86b64540760e592a50"
        ),
        "sentence_n400_p18-ave.fif": (
            "52392e0934d370b2337dda280f34223bd03be697bbe4e407ed225b133fdc4e3b"
        ),
        "sentence_n400_p19-ave.fif": (
            "b1f7719ba4d256dc03521c531c68f203f342405c21e7c71e31a35728710a01b5"
        ),
        "sentence_n400_p20-ave.fif": (
            "258b6ec768a4b24be2f1c9983f95ba6c271fae9058a48740cdd5f5db7ff324d4"
        ),
        "sentence_n400_p21-ave.fif": (
            "b5975c1c85d3376f54b41b30315421483dc6b2f62836e8c9f77da50590ad01ee"
        ),
        "sentence_n400_p22-ave.fif": (
            "cf6764219de8cd595ccbb22287fdb642caad18916d64337502580cdcad88d92f"
        ),
        "sentence_n400_p23-ave.fif": (
            "68bef7d7d04485d39c49fdaee89d4f9c2c49610e294d0d046178ebdc746b48bd"
        ),
        "sentence_n400_p24-ave.fif": (
            "bd5f6a82b712a4ac86f1a4b553104028538e8c3c13e1342135f1a30366b224ab"
        ),
        "sentence_n400_p25-ave.fif": (
            "2bac61edb9d84a9f7315fe1f52649bfb6847362f6487fef1385f111143b6cf9f"
        ),
        "sentence_n400_p26-ave.fif": (
            "32a359def217fcaae245fe7d30a119efdfb196bd662cb871c3d959a8373c3df5"
        ),
    },
)

ERPCORE_P3 = DataSet(
    "erpcore_p3",
    f"{_GITHUB}GWeindel/man_hmp/"
    "ecb4171dbe0b6c1f0e4174be9fdcc250d463b33c/results/replication/P3_data/",
    {
        "6_reref_epo.fif": (
            "d5b0728e0b902ff93d589ca436ed2a6ac0927c44bf7cf0f895383868fa30db33"
        ),
        "9_reref_epo.fif": (
            "b2a82790142492fd9c0b609bda188714c7ebcceb11363d653d7fdfd4ed30ce28"
        ),
        "10_reref_epo.fif": (
            "e8493596dbcef6bf10e4492fa9a2e1421c994079e4d9616c76d73a2bf6f819b9"
        ),
        "30_reref_epo.fif": (
            "800848256d793560cee778fff5a9375ad8c9eff4e144be095cfebcde4e4e1ff1"
        ),
        "35_reref_epo.fif": (
            "23258ba97dc81a9cad72d422a72a909a294173e8bbad1ee06b4c224afd6d1666"
        ),
        "40_reref_epo.fif": (
            "cff0cfaa13c51e2207b6a34c31f6b6623333cd8a78595349bd08da9424281128"
        ),
    },
)
